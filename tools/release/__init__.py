"""What `make install` and `make dist` need, and the installed command."""
