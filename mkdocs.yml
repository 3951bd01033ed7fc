site_name: apportion
site_description: Share out a scarce resource when the need is uncertain.
strict: true
# The built pages open from the disk, and fetch nothing.
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]
            inherited_members: [summary, plot]
            docstring_section_style: list
            extensions: ["docs/hooks.py:Examples"]
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              # One entry may describe several arguments. tests/test_docstrings.py checks them.
              warn_missing_types: false
              warn_unknown_params: false

# docs/hooks.py expands each *, and writes the pages under reference/.
nav:
  - Home: index.md
  - tutorial.md
  - Guides:
      - plans.md
      - history.md
      - forecasts.md
      - drivers.md
      - restock.md
      - backtests.md
      - hubs.md
      - portfolios.md
      - models.md
      - stages.md
      - markets.md
      - sites.md
      - simulators.md
      - learning.md
      - reports.md
  - Reference:
      - files.md
      - reference/commands.md
      - api.md
      - reference/python.md
      - glossary.md
      - bibliography.md
  - Methods:
      - methods/*.md
  - Evidence:
      - studies.md
      - benchmarks.md
      - benchmarks/*.md
  - architecture.md
