"""The Gymnasium environments and their forecasts."""
