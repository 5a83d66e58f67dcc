"""Access to files on disk, in uploads and in archives."""
