"""Find the settings in nova.conf that silently defeat packing."""
