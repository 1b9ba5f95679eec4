"""The Linux plumbing under the testbed: processes, namespaces, Open vSwitch and link shaping."""
