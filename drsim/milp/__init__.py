"""The modelling kit over linopy. It knows no device."""
