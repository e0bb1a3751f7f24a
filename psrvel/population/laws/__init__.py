"""Laws of birth speed."""
