site_name: townmet
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

nav:
  - index.md
  - tutorial.md
  - notebook.md
  - How to:
      - how-to/service.md
      - how-to/gis.md
      - how-to/seasons.md
      - viewer.md
      - record.md
      - upgrading.md
  - Reference:
      - input.md
      - downloads.md
      - settings.md
      - operations.md
      - archive.md
      - exports.md
      - seasons.md
      - radiation.md
      - python.md
      - glossary.md
  - Background:
      - accuracy.md
      - speed.md
      - architecture.md

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [pipeline]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            separate_signature: true
