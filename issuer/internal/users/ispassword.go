package users

import "context"

// IsPassword reports whether text is the user's password, so that it can be
// refused where an agent must not know the secret. The caller limits how often.
func (u User) IsPassword(ctx context.Context, text string) (bool, error) {
	if !u.HasPassword() {
		return false, nil
	}
	return checkPassword(ctx, u.passwordHash, text)
}
