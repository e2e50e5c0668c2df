# Sourced by the other scripts. Makes .venv, or brings it up to date, and sets $root and $python.
# Usage: prepare_environment [EXTRA [uv]]. PYTHON chooses the interpreter.
# uv is quicker than pip, but ignores the user's pip settings, so it is tried only where it is asked for.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
python=$root/.venv/bin/python

prepare_environment() {
  local extra=${1:-} candidate
  local stamp=$root/.venv/installed$extra.toml
  cmp -s "$root/pyproject.toml" "$stamp" && return
  if [ ! -x "$root/.venv/bin/pip" ]; then
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.13 python3.12 python3.11 ""; do
      if [ -z "$candidate" ]; then
        echo "Python 3.11 or later is needed. Install it, or name it in PYTHON." >&2
        exit 2
      fi
      "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
    done
    "$candidate" -m venv "$root/.venv"
  fi
  echo "Installing into .venv ..." >&2
  local pip=("$python" -m pip install --quiet --disable-pip-version-check) package=$root${extra:+[$extra]}
  { [ "${2:-}" = uv ] && "${pip[@]}" uv && "$python" -m uv pip install --quiet --editable "$package"; } ||
    "${pip[@]}" --editable "$package"
  cp "$root/pyproject.toml" "$stamp"
}
