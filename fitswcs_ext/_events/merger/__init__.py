"""What `merge` must reconcile: coordinates, storage, good times and headers."""
