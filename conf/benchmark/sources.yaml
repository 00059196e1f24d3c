# The files of `make benchmark BENCH=public`.
files:
- name: m3.rda
  url: https://raw.githubusercontent.com/robjhyndman/Mcomp/34f3b412824375aa337736b1f1e64a6990b7d123/data/M3.rda
  bytes: 727389
  sha256: e2693e75fc0fc07d6379dd70f76d23ae4e04e03e5bceaf58b69fdf39b1a25c41
  credit: Makridakis and Hibon (2000), via the Mcomp package (GPL-3)
- name: m4_hourly_train.csv
  url: https://raw.githubusercontent.com/Mcompetitions/M4-methods/6c1067e5a57161249b17289a565178dc7a3fb3ca/Dataset/Train/Hourly-train.csv
  bytes: 2347115
  sha256: ea59b7783573c49077a835ab6465c7d66f1474783360f310988a9a737fbca62f
  credit: Makridakis, Spiliotis and Assimakopoulos (2020); no licence stated
- name: m4_hourly_test.csv
  url: https://raw.githubusercontent.com/Mcompetitions/M4-methods/6c1067e5a57161249b17289a565178dc7a3fb3ca/Dataset/Test/Hourly-test.csv
  bytes: 132820
  sha256: 71a57fccb15e534d973626ada4fb87febf789e9317715b7cc6dd3b5f90db6f42
  credit: Makridakis, Spiliotis and Assimakopoulos (2020); no licence stated
- name: nn5_weekly_train.txt
  url: https://raw.githubusercontent.com/rakshitha123/WeeklyForecasting/ec933d83903be9f773cdf77724c7fed59f405227/datasets/nn5_weekly_dataset.txt
  bytes: 196728
  sha256: 1c7ba03273309d9c3042422db16d6cfc2bfa09d054277c282fc57ebfb461d9d5
  credit: NN5 competition (Crone 2008), summed by Godahewa and others; no licence stated
- name: nn5_weekly_test.txt
  url: https://raw.githubusercontent.com/rakshitha123/WeeklyForecasting/ec933d83903be9f773cdf77724c7fed59f405227/datasets/nn5_weekly_results.txt
  bytes: 15228
  sha256: a64ad95d33e9e5a67188d8876a89618fd999ff86bc0f22b173d5fcddeb5d61b8
  credit: NN5 competition (Crone 2008), summed by Godahewa and others; no licence stated
- name: car_parts.rda
  url: https://raw.githubusercontent.com/robjhyndman/expsmooth/c19f978877f85e0dc324bef3e26a6a7dedab1c38/data/carparts.rda
  bytes: 48423
  sha256: 81f1d1f1785278e376651ff447b6b0e0a2cf763373f01d61fe04fad0b7f20b0c
  credit: Hyndman, Koehler, Ord and Snyder (2008), via the expsmooth package (GPL-3)
- name: exchange_rate.csv
  url: https://raw.githubusercontent.com/unit8co/darts/2be8e43fbdc1265209f33bbe8bae81f3e4d9146f/datasets/exchange_rate.csv
  bytes: 516795
  sha256: f790284d51ac8c3918d4c9754a4779744c5de287b492e9267ed6a2aa60fb70c5
  credit: Lai and others (2018), via Darts (Apache-2.0)
- name: epf_de.csv
  url: https://raw.githubusercontent.com/thuml/TimeXer/76011909357972bd55a27adba2e1be994d81b327/dataset/EPF/DE.csv
  bytes: 1862211
  sha256: 8cdf1e3f52a9c3530bb36432d5f956a287f951cff696f20478e5be069505388c
  credit: Lago and others (2021), open-access data; this copy states no licence
- name: epf_be.csv
  url: https://raw.githubusercontent.com/thuml/TimeXer/76011909357972bd55a27adba2e1be994d81b327/dataset/EPF/BE.csv
  bytes: 1793351
  sha256: 93ca5ab6614adef1e93e561d5fd6868588c035ea68a676c9423462113303e8ab
  credit: Lago and others (2021), open-access data; this copy states no licence
- name: gefcom2014_e.csv
  url: https://raw.githubusercontent.com/Leo-VK/ProEnFo/0efb1798b64e991f93b65684e7d480d90da5fc6e/data/GEF14/GEFCom2014-E.csv
  bytes: 2298349
  sha256: ca95a5d947cf5f4b5a377d4029277041f8c82cbef8c1880639a77be2c457417b
  credit: Hong and others (2016), via ProEnFo (BSD-3)
- name: orange_juice.rda
  url: https://raw.githubusercontent.com/cran/bayesm/aa87c96e5c4c1ad25e4a14deb7a0c8ebed97eb0e/data/orangeJuice.rda
  bytes: 591712
  sha256: 4418b33f320a1e91124e934d4c7e3e978812e9c60b6924037447ffc44cf71855
  credit: Montgomery (1997), Dominick's data, via the bayesm package (GPL-2+)
- name: bicimad_users.csv
  url: https://raw.githubusercontent.com/skforecast/skforecast-datasets/f8c3d7fe5ec41ef86f93e969c31ec4b469b7c949/data/bicimad_users.csv
  bytes: 49407
  sha256: 550898c4ddc34d2982db0c0e98277d2e2d4fac0eb531b41631603b0d4a38e65e
  credit: Ayuntamiento de Madrid open data, via skforecast-datasets (BSD-3)
