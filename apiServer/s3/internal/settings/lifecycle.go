package settings

import (
	"cmp"

	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/internal/lifecycle"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/object"
)

const (
	lifecycleRoot = "LifecycleConfiguration"

	// minimumSizeHeader is about transitions, of which there are none. It is kept all
	// the same, since Terraform waits until it reads back.
	minimumSizeHeader  = "X-Amz-Transition-Default-Minimum-Object-Size"
	minimumSizeKey     = "s3:lifecycle-minimum-size"
	defaultMinimumSize = "all_storage_classes_128K"
)

func (s *Service) PutLifecycle(c *admission.Request) error {
	minimum := cmp.Or(c.Header(minimumSizeHeader), defaultMinimumSize)
	if minimum != defaultMinimumSize && minimum != "varies_by_storage_class" {
		return refusal.InvalidArgument.Because("%s must be %s or varies_by_storage_class", minimumSizeHeader, defaultMinimumSize)
	}
	var configuration lifecycle.Configuration
	if err := exchange.ReadXML(c.Call, lifecycleRoot, exchange.MaxSettingsXML, &configuration); err != nil {
		return err
	}
	enabled, err := configuration.Translate()
	if err != nil {
		return err
	}
	encoded, err := exchange.EncodeXML(lifecycleRoot, configuration)
	if err != nil {
		return err
	}
	if err := s.setLifecycle(c, enabled, string(encoded), minimum); err != nil {
		return err
	}
	c.Set(minimumSizeHeader, minimum)
	return nil
}

func (s *Service) GetLifecycle(c *admission.Request) error {
	b, configuration, err := loadDocument[lifecycle.Configuration](c, lifecycleDocument)
	if err != nil {
		return err
	}
	c.Set(minimumSizeHeader, cmp.Or(b.Documents[minimumSizeKey], defaultMinimumSize))
	return c.Answer(lifecycleRoot, configuration)
}

func (s *Service) DeleteLifecycle(c *admission.Request) error {
	if err := s.setLifecycle(c, nil, "", ""); err != nil {
		return err
	}
	return c.NoContent()
}

func (s *Service) setLifecycle(c *admission.Request, enabled []object.LifecycleRule, text, minimum string) error {
	return s.change(c, func(rules *object.Rules) {
		rules.Lifecycle = enabled
		setDocument(rules, string(lifecycleDocument), text)
		setDocument(rules, minimumSizeKey, minimum)
	})
}
