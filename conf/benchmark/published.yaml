# Published scores on the public tasks, from the result files of autogluon/fev (1bc95fd),
# SalesforceAIResearch/gift-eval (4fd98a9) and shchur/nixtla (09c2789). The prices' statistical
# scores and the DNN's are the forecasts of jeslago/epftoolbox (a93dee7), rescored on these windows.
# Chronos is Chronos-2 where its score is published, and else Chronos-Bolt base.
m3_yearly: {naive_mase: 3.172, statistical_mase: 2.610, chronos_mase: 2.906, chronos_wql: 0.1293, best_mase: 2.610}
m3_quarterly: {naive_mase: 1.425, statistical_mase: 1.119, chronos_mase: 1.289, chronos_wql: 0.0761, best_mase: 1.119}
m3_monthly: {naive_mase: 1.146, statistical_mase: 0.826, chronos_mase: 0.851, chronos_wql: 0.0927, best_mase: 0.826}
m4_hourly: {naive_mase: 1.193, statistical_mase: 1.030, chronos_mase: 0.788, chronos_wql: 0.0232, best_mase: 0.607}
nn5_weekly: {naive_mase: 1.063, statistical_mase: 0.931, chronos_mase: 0.916, chronos_wql: 0.0835, best_mase: 0.865}
car_parts: {naive_mase: 1.201, statistical_mase: 0.868, chronos_mase: 0.836, chronos_wql: 0.9660, best_mase: 0.797}
exchange_rate: {naive_mase: 1.740, statistical_mase: 1.643, chronos_mase: 1.710, chronos_wql: 0.0120, best_mase: 1.352}
epf_de: {naive_mase: 1.709, statistical_mase: 0.697, chronos_mase: 0.604, chronos_wql: 0.2407, best_mase: 0.505}
epf_be: {naive_mase: 1.027, statistical_mase: 0.660, chronos_mase: 0.647, chronos_wql: 0.0902, best_mase: 0.601}
gefcom2014: {naive_mase: 1.199, statistical_mase: 1.104, chronos_mase: 0.539, chronos_wql: 0.0211, best_mase: 0.464}
orange_juice: {naive_mase: 0.827}

# Nothing is published on the field tasks. These are reference scores, which no command here makes:
# Chronos-2 in bfloat16, on at most 2,048 values of each series.
buildings_hourly: {naive_mase: 0.896, chronos_mase: 0.718, chronos_wql: 0.0326}
buildings_daily: {naive_mase: 1.287, chronos_mase: 0.915, chronos_wql: 0.0359}
buildings_young: {naive_mase: 1.294, chronos_mase: 1.024, chronos_wql: 0.0426}
buildings_year: {naive_mase: 1.200, chronos_mase: 1.126, chronos_wql: 0.1065}
buildings_monthly: {naive_mase: 1.276, chronos_mase: 1.230, chronos_wql: 0.0872}
gas_daily: {naive_mase: 1.093, chronos_mase: 0.706, chronos_wql: 0.0633}
bicimad_young: {naive_mase: 1.283, chronos_mase: 0.947, chronos_wql: 0.1154}
