"""The messages of `proto/fieldloom/v1`. `make proto` generates the modules of this package."""
