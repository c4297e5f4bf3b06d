#!/usr/bin/env bash
# Installs whatever the tests lack, then runs every check. Arguments go to jest.
set -euo pipefail
cd "$(dirname "$0")/.."

has() { command -v "$1" >/dev/null; }
PATH="$PATH:/usr/sbin"

missing=()
has redis-server || missing+=(redis-server)
has nginx || missing+=(nginx-light)
has haproxy || missing+=(haproxy)
has varnishd || missing+=(varnish)
has promtool || missing+=(prometheus)
/usr/bin/python3 -c 'import jwt, cryptography' 2>/dev/null || missing+=(python3-jwt python3-cryptography)
has openssl || missing+=(openssl)
has git || missing+=(git)
# Optional, but it makes the tests much quicker.
[ -n "${CHROMIUM_PATH:-}" ] || has chromium-headless-shell || [ ! -e /etc/debian_version ] || missing+=(chromium-headless-shell)
[ -n "${FIREFOX_PATH:-}" ] || has firefox-esr || has firefox || missing+=(firefox-esr)
has WebKitWebDriver || missing+=(webkit2gtk-driver)
has xvfb-run || missing+=(xvfb)
has xauth || missing+=(xauth)
[ -n "${CHROMIUM_PATH:-}" ] || has chromium || has chromium-browser || has google-chrome || missing+=(chromium)

if [ ${#missing[@]} -gt 0 ]; then
  if ! has apt-get; then
    echo "The tests need: ${missing[*]}. Install them (CHROMIUM_PATH can name a browser) and run this again." >&2
    exit 1
  fi
  echo "The tests need: ${missing[*]}. Installing them with apt-get."
  as_root=(env)
  [ "$(id -u)" -eq 0 ] || as_root=(sudo env)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
fi

if [ node_modules/.package-lock.json -nt package-lock.json ]; then
  npm run build
else
  echo 'Installing the npm dependencies with npm ci.'
  npm ci
fi

npm run lint
npm run typecheck
if [ $# -gt 0 ]; then exec npx jest "$@"; fi

lts=$(node --import tsx -e "require('./harness/node-versions.ts').nodeBinary('24').then(console.log)")
echo 'Running the quick tests on Node 24.'
"$lts" node_modules/jest/bin/jest.js --selectProjects quick
echo "Running all the tests on Node $(node --version)."
npx jest
