"""A function a command. `cli.app` lists them."""
