#!/usr/bin/env bash
# Runs a compiler command. If it fails on one of the interface's own checks, prints just that check's sentence
# instead of pages of template errors. VERBOSE=1 shows the command and everything the compiler says.
set -u

[[ -n ${VERBOSE:-} ]] && set -x && exec "$@"

messages=$("$@" 2>&1)
status=$?
[[ -z $messages ]] && exit "$status"

sentence=$(sed -n -e 's/.*require_sound_pair<[^"]*"\([^"]*\)".*/\1/p' \
  -e 's/.*error: .*smrbench: \([^"]*\).*/\1/p' <<<"$messages" | head -n 1)
first_error=$(grep -m 1 'error' <<<"$messages")
if [[ $status -ne 0 && -n $sentence && $first_error =~ static.assert|smrbench: ]]; then
  output=${*: -1}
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
