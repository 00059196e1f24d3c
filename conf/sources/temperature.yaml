files:
  - name: bonaigua_2009_2018.csv
    url: https://raw.githubusercontent.com/Paurro/TFM_SCM_Temperature_Forecasting_ML/ec1262014130f98f716468f7aca62fea4d23968d/models_prediccio/0_Data/Dades_T_estacions_xema_Z1/SCM_T_Z1_2009_2018.csv
    bytes: 2680469
    sha256: "426031318e54b62d191c1224b91a51bad409e04a5a0808262216283e3c165474"
    credit: "Servei Meteorològic de Catalunya (XEMA), through P. Rodrigo Parés. Its terms of redistribution are unconfirmed."
  - name: bonaigua_2020_2024.csv
    url: https://raw.githubusercontent.com/Paurro/TFM_SCM_Temperature_Forecasting_ML/ec1262014130f98f716468f7aca62fea4d23968d/models_prediccio/0_Data/Dades_T_estacions_xema_Z1/SCM_T_Z1_2020_2024.csv
    bytes: 1338965
    sha256: "5132ef2e025dfd9a38cc89c42e10b883ac3ecfce25f13e03d21bd01eb7d602c5"
    credit: "Servei Meteorològic de Catalunya (XEMA), through P. Rodrigo Parés. Its terms of redistribution are unconfirmed."
