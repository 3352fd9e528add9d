"""The engine, which knows nothing of files or processes.

compile/ turns a program into machine code, placement/ cuts a graph into shards, and runtime/ runs
supersteps on one shard. kernels/ has the native code that all programs share. All read layout.py,
which says where each field is kept. Start at the loop in runtime/worker.py.
"""
