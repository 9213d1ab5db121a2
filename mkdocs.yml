site_name: pyomo_fuzzy
site_description: Fuzzy parameters for Pyomo models, solved with a proof of optimality
theme: readthedocs
nav:
  - Tutorial: index.md
  - What the figures mean: concepts.md
  - From workbook to report: guide.md
  - Making a model fuzzy: existing-models.md
  - Fuzzy numbers: numbers.md
  - Solving: solving.md
  - Model classes: model-classes.md
  - Analyses: analyses.md
  - Several objectives: objectives.md
  - Plans that adapt: adapting.md
  - Trying a plan: trying.md
  - Fuzzy variables: fuzzy-variables.md
  - Data in: data.md
  - Results: results.md
  - Pyomo's own tools: pyomo-tools.md
  - Borderline cases: borderline.md
  - The method: method.md
  - Performance: performance.md
  - Reference: reference.md
  - Architecture: architecture.md
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            docstring_options:
              warn_missing_types: false # the options of solve have theirs in SolveOptions
