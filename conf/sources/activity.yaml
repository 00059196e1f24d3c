files:
  - name: fitbit_minute_mets.zip
    url: https://raw.githubusercontent.com/renejerez/fitbit/7b4b92284a35a4451dbac2501437a56860a4a1cb/minuteMETsNarrow_merged.zip
    bytes: 3702312
    sha256: "761aa7f51dc1d3cc0f98b010b5a20d02135e6e5a9edba6a822017568d1afdf36"
    credit: "Furberg, Brinton, Keating and Ortiz (2016), doi:10.5281/zenodo.53894, reported as CC BY 4.0."
    also_live: true
