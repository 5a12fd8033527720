"""A model's operators on a grid."""
