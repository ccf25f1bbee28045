"""What has no physics in it: input checks, safe arithmetic, and files that are written whole."""
