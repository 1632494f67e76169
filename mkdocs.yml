site_name: transport_fem
site_description: Chromatography, groundwater and other nonlinear transport on FEniCSx
copyright: Licensed under the LGPL, version 3 or later
strict: true

nav:
  - First examples: index.md
  - Installing: install.md
  - Upgrading: upgrading.md
  - Tutorials:
      - For chromatographers: chromatography.md
      - Scaling a column up: scale-up.md
      - For groundwater engineers: groundwater.md
      - From a well's record to a remedy: well-record.md
      - For numerical analysts: numerics.md
      - Demos: demos.md
  - Reference:
      - The case file:
          - Core keys: case-file.md
          - Units: units.md
          - Columns and phases: process.md
          - Flow sheets: flow-sheets.md
          - Chemistry: chemistry.md
          - Aquifers: aquifers.md
          - MODFLOW models: modflow.md
          - Maps, areas and lines: maps.md
      - Mesh files: meshes.md
      - Table files: tables.md
      - Command line: command-line.md
      - Fitting: fitting.md
      - Sweeps: sweeps.md
      - Optimising: optimising.md
      - The report: report.md
      - Result files: results.md
      - Using Python: python.md
      - Python reference: api.md
  - Methods:
      - Accuracy: accuracy.md
      - Schemes: schemes.md
      - Equations: equations.md
      - Sharp fronts: fronts.md
      - Verification: verification.md
      - Performance: performance.md
  - Internals:
      - Architecture: architecture.md
      - Extending the package: extending.md
      - Working on the package: development.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The site opens from a folder, with no server and no network.
theme:
  name: material
  font: false
  palette: { primary: blue grey, accent: blue }
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra:
  generator: false
  polyfills: [assets/iframe-worker/shim-1.0.4.js]
extra_css: [assets/manual.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: { check_paths: true }
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/signatures.py]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            show_attribute_values: false
            separate_signature: true
            line_length: 80
            merge_init_into_class: true
            members_order: source
            filters: ["!^_", "!^(caption|description|details|least_scale)$"]
