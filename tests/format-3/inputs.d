app: assets temporary
