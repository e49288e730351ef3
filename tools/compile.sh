#!/usr/bin/env bash
# Runs a compiler command. If it fails on one of the interface's own checks, prints just that check's sentence
# instead of pages of template errors. check_header.py adds the checks that C++ cannot make.
# VERBOSE=1 shows the command and everything the compiler says.
# The output and its list of dependencies get their names only once they are whole.
# usage: compile.sh OUTPUT COMMAND...
set -u

output=$1 dependencies=${1%.*}.d draft=$1.$$.draft
shift
trap 'rm -f "$draft" "$draft.deps"' EXIT

compile() {
  "$@" -MMD -MP -MQ "$output" -MF "$draft.deps" -o "$draft" && mv -f "$draft.deps" "$dependencies" &&
    mv -f "$draft" "$output"
}

mapfile -t headers < <(printf '%s\n' "$@" | grep -Ex '(ds|reclaimers|allocators)/[^/]+\.hpp')
mapfile -t schemes < <(printf '%s\n' "${headers[@]}" | grep '^reclaimers/')

# check_header CHECK HEADER...: passes if there is no header, or no Python to run the check.
# The system's own Python comes first, since a version manager's takes ten times as long to start.
check_header() {
  local python
  [[ $# -eq 1 ]] || ! python=$(PATH=/usr/bin:$PATH command -v python3) || "$python" -IS "$(dirname "$0")/check_header.py" "$@"
}

check_header hooks "${schemes[@]}" || exit 1

if [[ -n ${VERBOSE:-} ]]; then
  set -x
  compile "$@"
  exit
fi

messages=$(compile "$@" 2>&1)
status=$?
[[ -z $messages ]] && exit "$status"
[[ $status -eq 0 ]] || check_header names "${headers[@]}" || exit "$status"

sentence=$(sed -n -e 's/.*require_sound_pair<[^"]*"\([^"]*\)".*/\1/p' \
  -e 's/.*error: .*smrbench: \([^"]*\).*/\1/p' <<<"$messages" | head -n 1)
first_error=$(grep -m 1 'error' <<<"$messages")
if [[ $status -ne 0 && -n $sentence && $first_error =~ static.assert|smrbench: ]]; then
  name=$(basename "${output%.o}")
  [[ $name == of-* ]] && name=$(grep -o -m 1 '\[with \(Scheme\|Structure\) = smr::[a-z0-9_]*' <<<"$messages")
  if [[ $sentence == *'[...]' ]]; then
    # clang cuts the reason short, but the catalog has all of it.
    IFS=. read -r structure scheme _ <<<"$name"
    whole=$(make -s list DS="$structure" RECLAIMER="$scheme" 2>/dev/null | sed -n 's/.*,no,"\(.*\)"$/\1/p')
    sentence=${whole:-$sentence}
  fi
  echo "${name##*::}: ${sentence//\\/}" >&2
else
  echo "$messages" >&2
fi
exit "$status"
