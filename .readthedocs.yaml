version: 2

build:
  os: ubuntu-24.04
  tools:
    python: "3.13"
  # The lessons run in a browser. Ubuntu's Chromium is a snap, so Playwright's is used, with these.
  apt_packages:
    - fonts-dejavu-core
    - libasound2t64
    - libatk-bridge2.0-0t64
    - libcairo2
    - libcups2t64
    - libgbm1
    - libnss3
    - libpango-1.0-0
    - libxcomposite1
    - libxdamage1
    - libxfixes3
    - libxkbcommon0
    - libxrandr2
  jobs:
    install:
      - python -m pip install --upgrade pip
      - python -m pip install --editable . --group dev --group site
      - python -m playwright install --no-shell chromium
    build:
      html:
        - KIT_CHROMIUM=$(echo ~/.cache/ms-playwright/chromium-*/chrome-linux*/chrome) python -m website
        - mkdir -p $READTHEDOCS_OUTPUT && cp -r build/site $READTHEDOCS_OUTPUT/html
