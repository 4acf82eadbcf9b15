site_name: wcmdp
site_description: Bounds, policies and evidence for weakly coupled Markov decision processes
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
extra_css:
  - math.css
hooks:
  - .ci/mathml.py
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.superfences
  - pymdownx.highlight
  - toc:
      permalink: true
nav:
  - index.md
  - tutorial.md
  - From data to decisions:
      - from-a-log.md
      - fleet.md
      - how-to/decide.md
      - forecast.md
  - How to:
      - how-to/state.md
      - how-to/signals.md
      - how-to/budgets.md
      - how-to/choose.md
      - how-to/populations.md
      - how-to/constraints.md
      - how-to/solvers.md
      - how-to/extend.md
      - how-to/verify.md
      - how-to/cluster.md
  - Worked problems:
      - problems/inventory.md
      - problems/pavement.md
      - problems/deadline-charging.md
  - Explanation:
      - method.md
      - theory.md
      - paper.md
      - benchmarks.md
      - architecture.md
  - Reference:
      - problems.md
      - tables.md
      - file-format.md
      - limits.md
      - commands.md
      - api.md
