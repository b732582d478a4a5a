from idone_integrations import IDONESampler

__all__ = ["IDONESampler"]
