"""What each kernel takes and gives, whatever back end runs it."""
