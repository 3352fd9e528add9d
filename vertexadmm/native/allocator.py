"""The memory of arrays that compiled code makes, in place of numba's runtime.

With it such code runs without importing numba. An array never leaves its thread, so references are
counted without atomic instructions, and LLVM can remove the counting where it sees both ends.
The header is numba's `MemInfo`: the count, a destructor and its argument, the data, its size, and
an allocator.
"""

COUNTING = """
declare void @NRT_MemInfo_call_dtor(ptr)

define void @NRT_incref(ptr %header) alwaysinline {
  %is_view = icmp eq ptr %header, null
  br i1 %is_view, label %done, label %count
count:
  %before = load i64, ptr %header
  %after = add i64 %before, 1
  store i64 %after, ptr %header
  br label %done
done:
  ret void
}

define void @NRT_decref(ptr %header) alwaysinline {
  %is_view = icmp eq ptr %header, null
  br i1 %is_view, label %done, label %count
count:
  %before = load i64, ptr %header
  %after = sub i64 %before, 1
  store i64 %after, ptr %header
  %is_last = icmp eq i64 %after, 0
  br i1 %is_last, label %free, label %done
free:
  call void @NRT_MemInfo_call_dtor(ptr %header)
  br label %done
done:
  ret void
}
"""

#: Only for code that needs nothing else of numba's runtime, such as its lists and dicts.
ALLOCATING = """
declare noalias ptr @malloc(i64)
declare void @free(ptr)

define ptr @NRT_MemInfo_alloc_aligned(i64 %size, i32 %alignment) alwaysinline {
  %whole = add i64 %size, 48
  %header = call ptr @malloc(i64 %whole)
  %failed = icmp eq ptr %header, null
  br i1 %failed, label %done, label %fill
fill:
  store i64 1, ptr %header
  %data = getelementptr inbounds i8, ptr %header, i64 48
  %data_at = getelementptr inbounds i8, ptr %header, i64 24
  store ptr %data, ptr %data_at
  br label %done
done:
  ret ptr %header
}

define void @NRT_MemInfo_call_dtor(ptr %header) alwaysinline {
  call void @free(ptr %header)
  ret void
}
"""
#: What `ALLOCATING` defines.
SYMBOLS = frozenset({"NRT_MemInfo_alloc_aligned", "NRT_MemInfo_call_dtor"})
