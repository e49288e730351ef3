#!/usr/bin/env bash
# Installs the missing packages of the given groups in packages.txt, on Debian or Ubuntu.
# usage: setup.sh GROUP...
set -euo pipefail

[[ -n ${SKIP_SETUP:-} ]] && exit 0

list=$(dirname "$0")/packages.txt

is_installed() { [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null) == installed* ]]; }
is_available() { [[ $(apt-cache madison "$1" 2>/dev/null) == *Packages* ]]; }

# first_that TEST "a|b": prints the first alternative that passes the test.
first_that() {
  local name
  for name in ${2//|/ }; do
    "$1" "$name" && echo "$name" && return
  done
  return 1
}

name_of() { first_that is_available "$1" || echo "${1%%|*}"; }

missing=()
required=()
for group in "$@"; do
  grep -q "^$group?\?:" "$list" || { echo "setup: $list has no group '$group'" >&2; exit 2; }
  read -ra entries <<<"$(sed -n "s/^$group?\?://p" "$list" | tr '\n' ' ')"
  for entry in "${entries[@]}"; do
    if grep -q "^$group:" "$list"; then
      # A later alternative that happens to be installed will not do: it may be too old.
      is_installed "${entry%%|*}" || is_installed "$(name_of "$entry")" && continue
      required+=("$entry")
    else
      first_that is_installed "$entry" >/dev/null && continue
    fi
    missing+=("$entry")
  done
done
[[ ${#missing[@]} -eq 0 ]] && exit 0

if ! command -v dpkg-query >/dev/null; then
  echo "setup: this is not Debian or Ubuntu. Going on; you need the counterparts of: ${missing[*]}" >&2
  exit 0
fi

is_required() { [[ " ${required[*]} " == *" $1 "* ]]; }

as_root=()
if [[ $(id -u) -ne 0 ]]; then
  as_root=(sudo)
  [[ -t 0 ]] || as_root+=(--non-interactive)
  if ! command -v sudo >/dev/null || ! "${as_root[@]}" true; then
    needed=() extra=()
    for entry in "${missing[@]}"; do
      if is_required "$entry"; then needed+=("$(name_of "$entry")"); else extra+=("$(name_of "$entry")"); fi
    done
    [[ ${#extra[@]} -eq 0 ]] || echo "setup: going without these optional packages: ${extra[*]}" >&2
    [[ ${#needed[@]} -eq 0 ]] && exit 0
    echo "setup: packages are missing, and installing them takes root. Ask for:" >&2
    echo "  apt-get install ${needed[*]}" >&2
    echo "If you have them from elsewhere, set SKIP_SETUP=1." >&2
    exit 1
  fi
fi

apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o Dpkg::Use-Pty=0 -o Acquire::Retries=3)
# One unreachable source is no reason to stop: the install says so if it matters.
"${apt[@]}" update || true
packages=()
for entry in "${missing[@]}"; do
  if is_required "$entry" || first_that is_available "$entry" >/dev/null; then
    packages+=("$(name_of "$entry")")
  else
    echo "setup: going without the optional ${entry%%|*}, which is not available" >&2
  fi
done
[[ ${#packages[@]} -eq 0 ]] && exit 0
echo "setup: installing ${packages[*]}" >&2
"${apt[@]}" install --yes --no-install-recommends "${packages[@]}" >/dev/null || [[ ${#required[@]} -eq 0 ]]
