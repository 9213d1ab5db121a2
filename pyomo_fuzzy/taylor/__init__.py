"""A `CrispProgram` solved by LPs. Nothing here knows of fuzziness or of Pyomo."""
