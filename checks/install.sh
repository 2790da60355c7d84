#!/usr/bin/env bash
# Installs the command outside the checkout, and runs the built-in example there.
# Usage: checks/install.sh crate|git|wheel...     "git" takes the last commit; "wheel" needs maturin.
set -euo pipefail
cd "$(dirname "$0")/.."
checkout=$PWD
scratch=$(mktemp -d)

# Packaging is under test, not speed: the dependencies' builds are shared, and ipula itself is not optimised.
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$checkout/target}
quick=(--locked --config profile.dev.package.ipula.opt-level=0)
# Each build takes the place of the checkout's own binary, which is put back.
built=$CARGO_TARGET_DIR/debug/ipula
[ ! -e "$built" ] || cp -p "$built" "$scratch/built"
trap '[ ! -e "$scratch/built" ] || mv -f "$scratch/built" "$built"; rm -rf "$scratch"' EXIT

for way in "$@"; do
  root=$scratch/$way
  mkdir "$root"
  case $way in
    crate)
      cargo package --quiet --locked --no-verify --allow-dirty
      version=$(cargo pkgid | sed 's/.*[#@]//')
      tar -xmzf "$CARGO_TARGET_DIR/package/ipula-$version.crate" -C "$root"
      cargo install --quiet --debug "${quick[@]}" --root "$root" --path "$root/ipula-$version"
      ;;
    git)
      cargo install --quiet --debug "${quick[@]}" --root "$root" --git "file://$checkout" --rev "$(git rev-parse HEAD)" ipula
      ;;
    wheel)
      maturin build --quiet --profile dev "${quick[@]}" --out "$scratch/wheels"
      python3 -m venv "$root"
      "$root/bin/pip" install --quiet --disable-pip-version-check --no-index "$scratch"/wheels/*.whl
      ;;
    *)
      echo "unknown way to install: $way; give crate, git or wheel" >&2
      exit 2
      ;;
  esac
  (
    cd "$root"
    bin/ipula run --example brain --set run.chains=2 --set run.warmup=5 --set run.steps=10 --set run.thin=1
    grep -q '"psnr": [0-9]' checkpoints/brain/results/summary.json
    grep -q 'id="verdict"' checkpoints/brain/results/report.html
  )
  echo "installed from the $way: the example runs"
done
