# The two pages of docs/ that are generated from the headers.

.PHONY: docs lint-docs
docs: ## Rewrite the tables of schemes and structures in docs/
	@+tools/python.sh -m tools.docs.tables

lint-docs:
	@+$(call quietly,generated docs,tools/python.sh -m tools.docs.tables --check)
