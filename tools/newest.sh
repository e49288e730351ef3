#!/usr/bin/env bash
# Installs the newest g++, clang, Python and pandas of conda-forge into a folder, unless they are there. Then
# FOLDER/g++ and FOLDER/clang++ compile against this system's libraries, and FOLDER/env/bin/python has the packages.
# usage: newest.sh FOLDER
set -euo pipefail

mkdir -p "$1"
folder=$(realpath "$1")
env=$folder/env
[[ ! -e $folder/clang++ ]] || exit 0
command -v micromamba >/dev/null || { echo "newest: this takes micromamba, which is not installed" >&2; exit 2; }

rm -rf "$env"
micromamba create --quiet --yes --prefix "$env" --override-channels --channel conda-forge \
  gxx clangxx compiler-rt python pandas matplotlib-base scipy jinja2 tqdm pytest hypothesis

# conda-forge's compilers come with an old C library of their own, and do not know Debian's folders.
triplet=$(g++ -print-multiarch)
for compiler in g++ clang++; do
  cat >"$folder/$compiler" <<EOF
#!/bin/sh
exec "$env/bin/$compiler" --sysroot=/ -idirafter /usr/include/$triplet -B/usr/lib/$triplet "\$@"
EOF
  chmod +x "$folder/$compiler"
done
