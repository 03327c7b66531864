site_name: afscope
site_dir: build/site
strict: true
use_directory_urls: false

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  # Code is coloured when the site is built, so that its pages load nothing from the network.
  highlightjs: false

extra_css: [site.css]

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight: { noclasses: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [analysis]
          options:
            show_source: false
            show_root_toc_entry: false

nav:
  - index.md
  - Start: [researcher.md, clinician.md, teacher.md, dashboard.md, glossary.md]
  - Bring your data: [inputs.md, predictions.md, own-detector.md, live.md]
  - Understand a result: [explanations.md, rules.md, methods.md, model-card.md]
  - Look up: [reference.md, api.md, workspace.md, performance.md, upgrading.md, architecture.md]
