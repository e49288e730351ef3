# Releases: see docs/installing.md. The scripts take the paths from the environment, where they stay text.

PREFIX ?= /usr/local
export PREFIX DESTDIR

.PHONY: install dist
install: ## Install the smrbench command, the headers and their CMake and pkg-config files into PREFIX
	@$(if $(DESTDIR),,tools/setup.sh run optional || echo 'Installing all the same; the command needs those to run.' >&2)
	@tools/release/release.sh install

dist: ## Write smrbench-VERSION.tar.gz
	@tools/release/release.sh dist
