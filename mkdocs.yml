site_name: vertexadmm
site_description: A compiled vertex-program engine, with consensus ADMM and PSL inference on top
site_dir: build/site
use_directory_urls: false  # so that the pages also open from disk
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # fetch nothing
  features: [navigation.footer, content.code.copy]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          # `make docs` copies the package here, with programs/ and partition/ inside it.
          paths: [build/api]
          options:
            extensions: [griffe_sphinx]  # reads the `#:` comments on attributes
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_labels: false
            show_source: false

nav:
  - Overview: index.md
  - install.md
  - tutorial.md
  - command-line.md
  - PSL:
      - Running a model: psl.md
      - Learning and evaluation: psl-learning.md
      - From Python: psl-python.md
      - psl-moving.md
  - Graphs: [algorithms.md, programs.md, coming-from.md, graphs.md, partitioners.md]
  - Optimisation:
      [admm.md, multiblock.md, bipartize.md, lp.md, flow.md, dcopf.md, consensus.md, average.md, tree.md]
  - Large runs: [cluster.md, checkpoints.md, report.md, stored-files.md]
  - plugins.md
  - architecture.md
  - Methods:
      - Consensus ADMM: methods/consensus-admm.md
      - PSL: methods/psl.md
      - Multiblock ADMM: methods/multiblock.md
      - Bipartization: methods/bipartize.md
      - Linear programs: methods/lp.md
      - Problems on networks: methods/networks.md
  - Benchmarks:
      - PSL and graph programs: benchmarks.md
      - Convex solvers: benchmarks/solvers.md
      - Problems on networks: benchmarks/networks.md
      - Bipartization: benchmarks/bipartize.md
      - Partitioners: benchmarks/partitioners.md
      - Clusters and checkpoints: benchmarks/cluster.md
  - API reference:
      - reference/engine.md
      - reference/admm.md
      - reference/multiblock.md
      - reference/bipartize.md
      - reference/programs.md
      - reference/extend.md
  - glossary.md
  - references.md
