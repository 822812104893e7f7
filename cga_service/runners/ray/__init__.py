"""The Ray backend. Of its modules, `study`, `worker` and `pool` import Ray as they load."""
