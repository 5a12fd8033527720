"""Speeds that need no shot, because a bound from above meets the linear speed."""
