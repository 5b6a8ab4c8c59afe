"""Where work runs: on threads or on Ray. Nothing here knows control theory."""
