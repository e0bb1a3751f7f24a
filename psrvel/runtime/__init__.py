"""JAX's settings, devices, hosts, caches, and every use of an unstable API."""
