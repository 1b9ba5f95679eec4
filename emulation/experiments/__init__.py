"""The measurements that the scripts take on a testbed."""
