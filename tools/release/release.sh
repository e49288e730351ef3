#!/usr/bin/env bash
# For `make install`, which sets PREFIX and DESTDIR, and for `make dist`. Neither needs git.
# usage: release.sh install|dist
set -euo pipefail
umask 022

headers=(allocators common ds reclaimers)
product=("${headers[@]}" checker docs examples experiments instrument microbench peers plots
  profiler simulator tools CITATION.cff CONTRIBUTING.md LICENSE Makefile README.md VERSION)
development=(tests .ci .github  .clang-format .clang-tidy .dockerignore .flake8 .gitignore Dockerfile
  compile_flags.txt pyproject.toml)
version=$(<VERSION)

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT

# copy FOLDER PATH...: with fresh times, so that whatever was built from an older release is out of date.
copy() {
  mkdir -p "$1"
  tar -c --exclude=__pycache__ --exclude='.*_cache' --exclude=.hypothesis "${@:2}" |
    tar -x -m --no-same-owner --no-same-permissions -C "$1"
}

# Outside git, these tell the runner which sources the commit has.
checksums() { find "${headers[@]}" microbench -name '[!.]*.[ch]pp' | LC_ALL=C sort | xargs -d '\n' sha256sum; }

commit() {
  local name='' differences=''
  if [[ -e .git ]] && command -v git >/dev/null; then
    name=$(git describe --always --dirty --abbrev=40 --exclude='*')
    differences=$(git ls-files --others -- "${headers[@]/%//*.hpp}")
  elif [[ -e COMMIT ]]; then
    name=$(<COMMIT)
    [[ ! -e CHECKSUMS ]] || differences=$(checksums | diff - CHECKSUMS || true)
  fi
  [[ -z $differences || -z $name ]] || name=${name%-dirty}-dirty
  echo "$name"
}

note_origin() {
  commit >"$1/COMMIT"
  checksums >"$1/CHECKSUMS"
}

# A program's own folders come first on its include path, and may have a common/settings.hpp too. So the
# installed headers name each other by their places.
make_includes_relative() {
  local file folder up names=${headers[*]}
  while IFS= read -r file; do
    folder=${file%/*}
    up=${folder//[^\/]/}
    sed -i -E "s,^(#include \")((${names// /|})/),\\1${up//\//../}\\2," "$1/$file"
  done < <(cd "$1" && find . -name '*.hpp')
}

make_dist() {
  local name=smrbench-$version
  copy "$stage/$name" "${product[@]}" "${development[@]}"
  note_origin "$stage/$name"
  tar -c -z --owner=0 --group=0 --sort=name -C "$stage" -f "$name.tar.gz" "$name"
  echo "Wrote $name.tar.gz"
}

make_install() {
  local prefix=${DESTDIR:-}${PREFIX/#\~\//$HOME/} list=share/smrbench/installed-files
  [[ -n $PREFIX ]] || { echo "install: PREFIX is empty" >&2; exit 2; }
  [[ ! $prefix/share/smrbench -ef . ]] || { echo "install: this is the installed copy" >&2; exit 2; }
  mkdir -p -- "$prefix" 2>/dev/null || true
  [[ -d $prefix && -w $prefix ]] || { echo "install: cannot write to $prefix; choose another PREFIX" >&2; exit 1; }

  copy "$stage/share/smrbench" "${product[@]}"
  note_origin "$stage/share/smrbench"
  copy "$stage/include/smrbench" "${headers[@]}"
  make_includes_relative "$stage/include/smrbench"
  install -D tools/release/smrbench.sh "$stage/bin/smrbench"
  mkdir -p "$stage/share/pkgconfig" "$stage/share/cmake/smrbench"
  sed "s/@VERSION@/$version/" tools/release/smrbench.pc >"$stage/share/pkgconfig/smrbench.pc"
  for file in tools/release/*.cmake; do
    sed "s/@VERSION@/$version/" "$file" >"$stage/share/cmake/smrbench/${file##*/}"
  done
  (cd "$stage" && find . -type f -print0 >"$list")

  # Only the files of an earlier release go: a header that it had would still be offered.
  [[ ! -e $prefix/$list ]] || (cd -- "$prefix" && xargs -0 rm -f -- <"$list")
  cp -R -- "$stage"/* "$prefix"
  echo "Installed $prefix/bin/smrbench"
}

"make_$1"
