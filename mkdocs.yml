site_name: dendrosim
theme:
  name: material
  font: false
  features: [content.code.copy, toc.integrate]
extra_css: [style.css]
nav:
  - index.md
  - model.md
  - neuron.md
  - protocols.md
  - protocol-keys.md
  - results.md
  - results-variables.md
  - analyses.md
  - morphologies.md
  - own-data.md
  - reproduction.md
  - performance.md
  - clusters.md
  - reproducibility.md
  - limits.md
  - API reference: api.md
  - architecture.md
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warnings: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
validation:
  anchors: warn
  omitted_files: warn
