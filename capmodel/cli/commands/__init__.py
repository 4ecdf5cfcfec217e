"""Each module here adds its commands to the app, with `@command`."""
