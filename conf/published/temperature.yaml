# Figures that the study published. They are shown beside ours and never enter a model.
citation: >-
  P. Rodrigo Parés, *Predicció de temperatura a curt termini utilitzant machine learning* (master's
  thesis, Universitat Autònoma de Barcelona and Servei Meteorològic de Catalunya, 2025)

# How each of its tables is tested, for the runs' descriptions.
tests:
  markov: >-
    The thesis's test: the next hour's state, over one winter.
  arima: >-
    The thesis's test: five hours ahead, with a new estimate at every origin of one month.
  lstm: >-
    The thesis's test, on the last months. The plain scores are those of `batch`, in which the
    network reads only observed values.

markov:
  matrix:
    snow: [0.9717, 0.0218, 0.0065]
    sleet: [0.2809, 0.4872, 0.2320]
    rain: [0.0175, 0.0745, 0.9080]
  # Hours predicted rightly, and all hours.
  hits: {snow: [1443, 1544], sleet: [60, 219], rain: [979, 1141]}

arima:
  A0: {rmse: 1.5372, mae: 1.0516}
  A1: {rmse: 1.4075, mae: 0.9793}
  A2: {rmse: 1.4203, mae: 0.9768}
  A3: {rmse: 1.5351, mae: 1.0499}
  A4: {rmse: 1.5164, mae: 1.0405}
  B0: {rmse: 1.3145, mae: 0.9371}
  B1: {rmse: 1.3146, mae: 0.9335}
  C0: {rmse: 1.3243, mae: 0.9434}
  C1: {rmse: 1.3145, mae: 0.9371}
  C2: {rmse: 1.3155, mae: 0.9300}

lstm_effort: {epochs: 50}
# Two RMSEs are misprinted: BSL's in batch as 0.99267, and C0's with reinjection as 2.1274.
# Each stands here as the root of its printed MSE.
lstm:
  BSL: {batch: {rmse: 0.9267, mae: 0.7212}, reinjection: {rmse: 2.3256, mae: 1.7917}}
  Exp0: {batch: {rmse: 0.7883, mae: 0.5420}, reinjection: {rmse: 1.6214, mae: 1.1492}}
  Exp1: {batch: {rmse: 0.8358, mae: 0.6026}, reinjection: {rmse: 1.7257, mae: 1.2662}}
  Exp2: {batch: {rmse: 1.7069, mae: 1.2301}}
  Exp3: {batch: {rmse: 2.8366, mae: 2.1109}}
  Exp4: {batch: {rmse: 0.8239, mae: 0.5941}, reinjection: {rmse: 1.8156, mae: 1.3427}}
  Exp5: {batch: {rmse: 0.8696, mae: 0.6538}, reinjection: {rmse: 2.0572, mae: 1.5592}}
  Exp6: {batch: {rmse: 0.7685, mae: 0.5166}, reinjection: {rmse: 1.5200, mae: 1.0436}}
  A0: {batch: {rmse: 0.8468, mae: 0.6298}, reinjection: {rmse: 2.0470, mae: 1.5608}}
  A1: {batch: {rmse: 0.8003, mae: 0.5611}, reinjection: {rmse: 1.6095, mae: 1.1565}}
  A2: {batch: {rmse: 0.7955, mae: 0.5488}, reinjection: {rmse: 1.5005, mae: 1.0535}}
  B0: {batch: {rmse: 0.8470, mae: 0.6395}, reinjection: {rmse: 1.9343, mae: 1.4798}}
  B1: {batch: {rmse: 0.8003, mae: 0.5611}, reinjection: {rmse: 1.6095, mae: 1.1565}}
  B2: {batch: {rmse: 0.7994, mae: 0.5965}, reinjection: {rmse: 1.6566, mae: 1.1955}}
  C0: {batch: {rmse: 0.9597, mae: 0.7470}, reinjection: {rmse: 2.2174, mae: 1.7294}}
  C1: {batch: {rmse: 0.8443, mae: 0.6268}, reinjection: {rmse: 1.9396, mae: 1.4767}}
  C2: {batch: {rmse: 0.7538, mae: 0.5220}, reinjection: {rmse: 1.5440, mae: 1.0966}}
