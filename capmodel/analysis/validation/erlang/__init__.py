"""Lin's checks of Erlang mixtures."""
