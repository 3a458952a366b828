"""The calls on files, in one module for each platform. `base` says what each call must do."""
