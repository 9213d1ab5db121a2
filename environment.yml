name: pyomo_fuzzy
channels:
  - conda-forge
dependencies:
  - python>=3.10
  - pyomo>=6.9.2
  - numpy
  - scipy
  - highspy>=1.12
  - tqdm>=4.66.3
  - casadi
  - glpk
  - coincbc
  - pytest
  - pip
  - pip:
      - clevercsv>=0.8.2
      - -e .[test]
