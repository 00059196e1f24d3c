# Figures that the study published. They are shown beside ours and never enter a model.
citation: >-
  G. Winter, B. González-Landín, A. Pulido-Alonso, B. Galván-González and M. Maarouf, *Predicciones
  de la demanda de la energía eléctrica con datos de la actual crisis económica y financiera.
  Aplicación a la Región Canaria* (2015, doi:10.6036/ES7782)

# How each of its tables is tested, for the runs' descriptions.
tests:
  paper: >-
    The paper's test, on scattered years, as the mean over the regions. The published scores are of
    the Canary Islands from 1991 to 2014, so they are only context.

mape:
  linear: {without_cpi: {fit: 1.52, test: 3.04}, with_cpi: {fit: 1.25, test: 3.41}}
  log_linear: {without_cpi: {fit: 1.46, test: 1.66}, with_cpi: {fit: 1.46, test: 2.46}}
  svr_linear: {without_cpi: {fit: 1.45, test: 3.42}, with_cpi: {fit: 2.06, test: 3.63}}
  svr_gaussian: {without_cpi: {fit: 2.06, test: 2.38}, with_cpi: {fit: 2.29, test: 2.09}}
  genetic: {without_cpi: {fit: 1.48, test: 2.77}, with_cpi: {fit: 1.46, test: 1.71}}
  mlp: {without_cpi: {fit: 0.82, test: 1.58}, with_cpi: {fit: 0.65, test: 1.22}}

# Its main claim is that CPI helps the nonlinear models. These are the ones whose test error it lowers.
helped_by_cpi: [svr_gaussian, genetic, mlp]

# What it chose for its support vector regressions.
svr:
  svr_linear: {without_cpi: {c: 30}, with_cpi: {c: 3}}
  svr_gaussian: {without_cpi: {c: 5, sigma: 0.5}, with_cpi: {c: 10, sigma: 0.05}}

# The paper finds its drivers no longer collinear in the second of these.
sub_periods: [[1991, 2005], [2006, 2014]]

# Its Table 4, for the Canaries.
forecast_years: [2015, 2016, 2017, 2018, 2019, 2020]
scenario:
  population: [2127891, 2130870, 2133853, 2136841, 2138123, 2139405]
  gdp: [42437, 43073, 43719, 44375, 45041, 45716] # millions of euros
  cpi: [1.8, 1.8, 1.8, 1.7, 1.7, 1.7]
forecasts: # GWh
  linear: [8654.230, 8785.770, 8921.383, 9057.109, 9200.124, 9345.320]
  log_linear: [8609.778, 8712.794, 8822.908, 8928.386, 9042.180, 9157.424]
  svr_gaussian: [8572.495, 8618.520, 8671.168, 8712.969, 8762.588, 8810.961]
  svr_linear: [8725.847, 8833.802, 8950.171, 9061.564, 9180.825, 9301.868]
  genetic: [8612.651, 8724.213, 8837.880, 8952.319, 9070.874, 9191.003]
  mlp: [8605.344, 8707.273, 8809.547, 8897.254, 8994.387, 9058.278]
