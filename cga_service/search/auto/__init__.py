"""The default algorithm: local searches on fitted models, beside two population searches."""
