"""Our own files of normal equations."""
