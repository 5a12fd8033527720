# What the scripts in this folder share. They source it from the root of the checkout.
python=$(command -v "${PYTHON:-python3}")

need_debian_packages() {
  local installed as_root=()
  installed=$(dpkg-query --show --showformat '${db:Status-Status}\n' "$@" 2>/dev/null | grep -cx installed) || true
  [ "$installed" -lt $# ] || return 0
  [ "$(id -u)" -eq 0 ] || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@" >/dev/null
}

# Unlike pip, uv can choose the lowest versions, and can read pyproject.toml without building the package.
need_uv() {
  uv=$PWD/build/uv/bin/uv
  [ -x "$uv" ] || "$python" -m pip install --quiet --target build/uv uv
}

# Leaves out all that a build made. A stale file list in the egg-info would hide a gap in MANIFEST.in.
copy_sources() {
  rm -rf "$1" && mkdir -p "$1"
  git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -C "$1" -x
}
