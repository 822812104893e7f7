"""The population methods: differential evolution and CMA-ES."""
