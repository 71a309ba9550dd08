"""The distributions' classes. `scenario.distributions` lists them."""
